from vvcd.processes import default_to_one_thread

default_to_one_thread()
