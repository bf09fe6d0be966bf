from sdr_retro.cli.main import main

main()
