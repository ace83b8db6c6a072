from malariacube.cli import main

main()
