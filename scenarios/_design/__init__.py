"""The parts of `linksim design`: its flags, its special cases, its report and its figures."""
