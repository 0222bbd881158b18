/* Counts what a rank sends, in every library, through MPI's profiling interface.

   Load it with LD_PRELOAD. MPI_Pcontrol(1) starts counting from 0, and MPI_Pcontrol(0) stops and
   adds a line with the five counts below to $TRAFFIC/RANK.

   MPI chooses how a collective travels, so its bytes are those of the usual algorithm. A reduction
   or a broadcast sends its data in each of log2(ranks) rounds. In a gather, a rank passes on or
   receives all the other ranks' data. An all-to-all also counts a message to every other rank. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

static long collectives, messages, message_bytes, collective_bytes, unmeasured;
static int is_on;

static long size_of(long count, MPI_Datatype type) {
  int size = 0;
  if (count) PMPI_Type_size(type, &size);
  return count * size;
}

static int rank_in(MPI_Comm comm) {
  int rank;
  PMPI_Comm_rank(comm, &rank);
  return rank;
}

static int others(MPI_Comm comm) {
  int ranks;
  PMPI_Comm_size(comm, &ranks);
  return ranks - 1;
}

static void sent(long size) {
  messages += is_on;
  message_bytes += is_on * size;
}

static void collective(MPI_Comm comm, long size) {
  collectives += is_on && others(comm);
  collective_bytes += is_on * size;
}

static void in_rounds(MPI_Comm comm, long size) {
  int rounds = 0;
  while (others(comm) >> rounds) rounds++;
  collective(comm, rounds * size);
}

static void to_all(MPI_Comm comm, long size) {
  messages += is_on * others(comm);
  collective(comm, size);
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

#define LIST(...) __VA_ARGS__
#define WRAP(name, parameters, arguments, counting)                                               \
  int MPI_##name(LIST parameters) {                                                               \
    counting;                                                                                     \
    return PMPI_##name(LIST arguments);                                                           \
  }
/* Wraps a call and its nonblocking twin. */
#define BOTH(name, twin, parameters, arguments, counting)                                         \
  WRAP(name, parameters, arguments, counting)                                                     \
  WRAP(twin, (LIST parameters, MPI_Request *request), (LIST arguments, request), counting)

#define DATA(Count) const void *from, Count n, MPI_Datatype type
#define ROOM(Count) void *into, Count m, MPI_Datatype kind
#define PARTS(Count, Place) const Count ns[], const Place starts[], MPI_Datatype type
#define ROOMS(Count, Place) void *into, const Count ms[], const Place places[], MPI_Datatype kind
#define IS_ROOT (rank_in(comm) == root)

#define SEND(name, twin, c, Count)                                                                \
  BOTH(name##c, twin##c, (DATA(Count), int to, int tag, MPI_Comm comm),                           \
       (from, n, type, to, tag, comm), sent(size_of(n, type)))                                    \
  int MPI_##name##_init##c(DATA(Count), int to, int tag, MPI_Comm comm, MPI_Request *request) {   \
    return keep(PMPI_##name##_init##c(from, n, type, to, tag, comm, request), request,            \
                size_of(n, type));                                                                \
  }
#define REDUCTION(name, twin, Count)                                                              \
  BOTH(name, twin, (const void *from, void *into, Count n, MPI_Datatype type, MPI_Op op,          \
                    MPI_Comm comm),                                                               \
       (from, into, n, type, op, comm), in_rounds(comm, size_of(n, type)))

/* MPI 4 has each call a second time, with the suffix _c and larger integers. */
#define COUNTED(c, Count, Place)                                                                  \
  static long of_others##c(const Count counts[], MPI_Datatype type, MPI_Comm comm) {              \
    long total = -counts[rank_in(comm)];                                                          \
    for (int k = others(comm); k >= 0; k--) total += counts[k];                                   \
    return size_of(total, type);                                                                  \
  }                                                                                               \
  SEND(Send, Isend, c, Count)                                                                     \
  SEND(Ssend, Issend, c, Count)                                                                   \
  SEND(Rsend, Irsend, c, Count)                                                                   \
  SEND(Bsend, Ibsend, c, Count)                                                                   \
  WRAP(Sendrecv##c, (DATA(Count), int to, int tag, ROOM(Count), int source, int wanted,           \
                     MPI_Comm comm, MPI_Status *status),                                          \
       (from, n, type, to, tag, into, m, kind, source, wanted, comm, status),                     \
       sent(size_of(n, type)))                                                                    \
  REDUCTION(Allreduce##c, Iallreduce##c, Count)                                                   \
  REDUCTION(Scan##c, Iscan##c, Count)                                                             \
  REDUCTION(Exscan##c, Iexscan##c, Count)                                                         \
  BOTH(Reduce##c, Ireduce##c, (const void *from, void *into, Count n, MPI_Datatype type,          \
                               MPI_Op op, int root, MPI_Comm comm),                               \
       (from, into, n, type, op, root, comm), in_rounds(comm, size_of(n, type)))                  \
  BOTH(Bcast##c, Ibcast##c, (ROOM(Count), int root, MPI_Comm comm), (into, m, kind, root, comm),  \
       in_rounds(comm, size_of(m, kind)))                                                         \
  BOTH(Allgather##c, Iallgather##c, (DATA(Count), ROOM(Count), MPI_Comm comm),                    \
       (from, n, type, into, m, kind, comm), collective(comm, others(comm) * size_of(m, kind)))   \
  BOTH(Allgatherv##c, Iallgatherv##c, (DATA(Count), ROOMS(Count, Place), MPI_Comm comm),          \
       (from, n, type, into, ms, places, kind, comm),                                             \
       collective(comm, of_others##c(ms, kind, comm)))                                            \
  BOTH(Gather##c, Igather##c, (DATA(Count), ROOM(Count), int root, MPI_Comm comm),                \
       (from, n, type, into, m, kind, root, comm),                                                \
       collective(comm, IS_ROOT ? others(comm) * size_of(m, kind) : size_of(n, type)))            \
  BOTH(Gatherv##c, Igatherv##c, (DATA(Count), ROOMS(Count, Place), int root, MPI_Comm comm),      \
       (from, n, type, into, ms, places, kind, root, comm),                                       \
       collective(comm, IS_ROOT ? of_others##c(ms, kind, comm) : size_of(n, type)))               \
  BOTH(Scatter##c, Iscatter##c, (DATA(Count), ROOM(Count), int root, MPI_Comm comm),              \
       (from, n, type, into, m, kind, root, comm),                                                \
       collective(comm, IS_ROOT ? others(comm) * size_of(n, type) : 0))                           \
  BOTH(Scatterv##c, Iscatterv##c,                                                                 \
       (const void *from, PARTS(Count, Place), ROOM(Count), int root, MPI_Comm comm),             \
       (from, ns, starts, type, into, m, kind, root, comm),                                       \
       collective(comm, IS_ROOT ? of_others##c(ns, type, comm) : 0))                              \
  BOTH(Alltoall##c, Ialltoall##c, (DATA(Count), ROOM(Count), MPI_Comm comm),                      \
       (from, n, type, into, m, kind, comm), to_all(comm, others(comm) * size_of(m, kind)))       \
  BOTH(Alltoallv##c, Ialltoallv##c,                                                               \
       (const void *from, PARTS(Count, Place), ROOMS(Count, Place), MPI_Comm comm),               \
       (from, ns, starts, type, into, ms, places, kind, comm),                                    \
       to_all(comm, from == MPI_IN_PLACE ? of_others##c(ms, kind, comm)                           \
                                         : of_others##c(ns, type, comm)))

COUNTED(, int, int)
#if MPI_VERSION >= 4
COUNTED(_c, MPI_Count, MPI_Aint)
#endif
BOTH(Barrier, Ibarrier, (MPI_Comm comm), (comm), collective(comm, 0))

/* No solver makes the remaining calls that move data. They are counted without their bytes, so that
   traffic.py can refuse a count that lacks some. Each takes at most 13 integers or pointers. */
#define ANY long a, long b, long c, long d, long e, long f, long g, long h, long i, long j,       \
            long k, long l, long m
#define NOTED(name)                                                                               \
  int real_##name(ANY) __asm__("PMPI_" #name) __attribute__((weak));                              \
  int noted_##name(ANY) __asm__("MPI_" #name);                                                    \
  int noted_##name(ANY) {                                                                         \
    unmeasured += is_on;                                                                          \
    return real_##name(a, b, c, d, e, f, g, h, i, j, k, l, m);                                    \
  }
#define RARE(name) NOTED(name) NOTED(name##_c)
#define RARE_COLLECTIVE(name, twin) RARE(name) RARE(twin) RARE(name##_init)
RARE_COLLECTIVE(Alltoallw, Ialltoallw)
RARE_COLLECTIVE(Reduce_scatter, Ireduce_scatter)
RARE_COLLECTIVE(Reduce_scatter_block, Ireduce_scatter_block)
RARE_COLLECTIVE(Neighbor_allgather, Ineighbor_allgather)
RARE_COLLECTIVE(Neighbor_allgatherv, Ineighbor_allgatherv)
RARE_COLLECTIVE(Neighbor_alltoall, Ineighbor_alltoall)
RARE_COLLECTIVE(Neighbor_alltoallv, Ineighbor_alltoallv)
RARE_COLLECTIVE(Neighbor_alltoallw, Ineighbor_alltoallw)
RARE(Allreduce_init) RARE(Sendrecv_replace) RARE(Isendrecv) RARE(Put) RARE(Get) RARE(Accumulate)
RARE(Get_accumulate)

int MPI_Pcontrol(const int level, ...) {
  if (!level) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%d", getenv("TRAFFIC"), rank_in(MPI_COMM_WORLD));
    FILE *file = fopen(path, "a");
    if (!file) abort();
    fprintf(file, "%ld %ld %ld %ld %ld\n", collectives, messages, message_bytes, collective_bytes,
            unmeasured);
    fclose(file);
  }
  collectives = messages = message_bytes = collective_bytes = unmeasured = 0;
  is_on = level != 0;
  return MPI_SUCCESS;
}
