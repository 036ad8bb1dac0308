from vvcd.interrupts import start


def main() -> None:
    start("vvcsim.cli")


if __name__ == "__main__":
    main()
