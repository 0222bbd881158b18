/* Counts what a rank sends, in every library, through MPI's profiling interface.
   Load it with LD_PRELOAD. At the end it writes "reductions messages bytes" to $TRAFFIC/RANK. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

static long reductions, messages, bytes;

static long size_of(long count, MPI_Datatype type) {
  int size;
  PMPI_Type_size(type, &size);
  return count * size;
}

static void sent(long size) {
  messages++;
  bytes += size;
}

static void reduced(MPI_Comm comm) {
  int ranks;
  PMPI_Comm_size(comm, &ranks);
  reductions += ranks > 1;
}

/* A persistent send counts each time that it is started. */
enum { MOST = 1 << 16 };
static struct { MPI_Request request; long size; } persistent[MOST];
static int known;

static int find(MPI_Request request) {
  for (int k = 0; k < known; k++)
    if (persistent[k].request == request) return k;
  return -1;
}

static int keep(int code, MPI_Request *request, long size) {
  if (known == MOST) abort();
  persistent[known].request = *request;
  persistent[known++].size = size;
  return code;
}

static void started(MPI_Request request) {
  int k = find(request);
  if (k >= 0) sent(persistent[k].size);
}

int MPI_Request_free(MPI_Request *request) {
  int k = find(*request);
  if (k >= 0) persistent[k] = persistent[--known];
  return PMPI_Request_free(request);
}

int MPI_Start(MPI_Request *request) {
  started(*request);
  return PMPI_Start(request);
}

int MPI_Startall(int count, MPI_Request requests[]) {
  for (int k = 0; k < count; k++) started(requests[k]);
  return PMPI_Startall(count, requests);
}

#define SEND(Count) const void *from, Count n, MPI_Datatype type, int to, int tag, MPI_Comm comm
#define COUNTED(c, Count)                                                                         \
  int MPI_Send##c(SEND(Count)) {                                                                  \
    sent(size_of(n, type));                                                                       \
    return PMPI_Send##c(from, n, type, to, tag, comm);                                            \
  }                                                                                               \
  int MPI_Isend##c(SEND(Count), MPI_Request *request) {                                           \
    sent(size_of(n, type));                                                                       \
    return PMPI_Isend##c(from, n, type, to, tag, comm, request);                                  \
  }                                                                                               \
  int MPI_Send_init##c(SEND(Count), MPI_Request *request) {                                       \
    return keep(PMPI_Send_init##c(from, n, type, to, tag, comm, request), request,                \
                size_of(n, type));                                                                \
  }                                                                                               \
  int MPI_Allreduce##c(const void *from, void *into, Count n, MPI_Datatype type, MPI_Op op,       \
                       MPI_Comm comm) {                                                           \
    reduced(comm);                                                                                \
    return PMPI_Allreduce##c(from, into, n, type, op, comm);                                      \
  }                                                                                               \
  int MPI_Iallreduce##c(const void *from, void *into, Count n, MPI_Datatype type, MPI_Op op,      \
                        MPI_Comm comm, MPI_Request *request) {                                    \
    reduced(comm);                                                                                \
    return PMPI_Iallreduce##c(from, into, n, type, op, comm, request);                            \
  }                                                                                               \
  int MPI_Allgather##c(const void *from, Count n, MPI_Datatype type, void *into, Count m,         \
                       MPI_Datatype other, MPI_Comm comm) {                                       \
    reduced(comm);                                                                                \
    return PMPI_Allgather##c(from, n, type, into, m, other, comm);                                \
  }

COUNTED(, int)
#if MPI_VERSION >= 4
COUNTED(_c, MPI_Count)
#endif

/* hypre uses this collective to gather its coarsest multigrid level. */
int MPI_Allgatherv(const void *from, int n, MPI_Datatype type, void *into, const int counts[],
                   const int places[], MPI_Datatype other, MPI_Comm comm) {
  reduced(comm);
  return PMPI_Allgatherv(from, n, type, into, counts, places, other, comm);
}

int MPI_Finalize(void) {
  int rank;
  char path[4096];
  PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  snprintf(path, sizeof path, "%s/%d", getenv("TRAFFIC"), rank);
  FILE *file = fopen(path, "w");
  if (file) {
    fprintf(file, "%ld %ld %ld\n", reductions, messages, bytes);
    fclose(file);
  }
  return PMPI_Finalize();
}
