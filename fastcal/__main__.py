from fastcal.cli.main import main

main()
