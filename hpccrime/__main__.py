from hpccrime.cli import main

main()
