"""A small made-up stock in the Lowestoft format, for the reader's tests."""

FILES = {
    "cn.dat": "Catch numbers (thousands)\n1 2\n2000 2002\n1 3\n1\n10 20 30\n11 21 31\n12 -1 32\n",
    "cw.dat": "Catch weights (kg)\n1 3\n2000 2002\n1 3\n2\n0.5 1.5 2.5\n",
    "sw.dat": "Stock weights (kg)\n1 4\n2000 2001\n1 3\n1\n0.4 1.4 2.4\n0.3 1.3 2.3\n",
    "nm.dat": "Natural mortality\n1 5\n2000 2002\n1 3\n5\n0.2\n0.3\n0.4\n",
    "mo.dat": "Maturity\n1 6\n2000 2002\n1 3\n2\n0 0.5 1\n",
    "pf.dat": "F before spawning\n1 7\n2000 2002\n1 3\n3\n0.1\n",
    "pm.dat": "M before spawning\n1 8\n2000 2002\n1 3\n3\n0.25\n",
    "survey.dat": (
        "Tuning\n102\n4X trawl/spring\n2001 2003\n1 1 0.2 0.4\n2 3\n"
        "100 50 60 70\n100 NA 0\n2 8 -1\n"
        "Acoustic\n2000 2001\n1 1 0.5 0.5\n-1 -1\n1 7.5\n1 8.5\n"
    ),
}


def write(folder, files=FILES):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder
