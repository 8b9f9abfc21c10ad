from dendrobayes.cli import main

main()
