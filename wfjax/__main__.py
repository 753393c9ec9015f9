from wfjax.cli import main

main()
