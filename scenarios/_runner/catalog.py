"""The commands of `linksim`. Each is the module of that name, with `Settings` and `run`."""

COMMANDS = {
    "ber": "bit error rate and outage of every method, through a Sionna link",
    "paper": "the paper's two figures: power, and satisfaction probability",
    "robustness": "power and outage as the phase error grows, or is misjudged",
    "satellite": "a multibeam GEO broadcast with a real link budget",
    "multibeam": "Gbit/s of a satellite that precodes a frame per beam, against four colours",
    "sites": "guaranteed rates of sites that precode jointly, against their synchronisation",
    "design": "a beamformer for the channel in a file",
    "report": "redraw the report of a stored run, without computing",
}
