from vvcd.cli.main import main

main()
