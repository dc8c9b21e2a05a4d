from fleetwear.cli.app import main

main()
