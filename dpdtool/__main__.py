from dpdtool.cli.main import main

main()
