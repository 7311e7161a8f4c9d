from camlinkd.cli import main

main()
