from vvcsim.cli import main

main()
