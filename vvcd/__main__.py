from vvcd.interrupts import start


def main() -> None:
    start("vvcd.cli.main")


if __name__ == "__main__":
    main()
