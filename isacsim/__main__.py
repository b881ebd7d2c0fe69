from isacsim.cli import main

main()
