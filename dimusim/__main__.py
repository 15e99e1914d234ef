from dimusim.cli import main

main()
