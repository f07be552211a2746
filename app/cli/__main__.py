from eacop.app.cli import main

main()
