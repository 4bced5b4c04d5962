"""The command line, from a checkout. Once installed it is `mmot-nn`."""

from mmot_nn.cli import main

if __name__ == "__main__":
    main()
