from scanpilot.cli import main

main()
