"""A reader who follows a tutorial word for word, in a folder of their own."""

import os
import re
import subprocess
import sysconfig

from support import ROOT

TUTORIALS = ROOT / "docs" / "tutorials"


def page(name):
    return (TUTORIALS / f"{name}.md").read_text(encoding="utf-8")


def blocks(name):
    """Return the language and the content of each fenced block of a tutorial."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page(name), re.M | re.S)


def unwrapped(text):
    return " ".join(text.split())


def assert_says(name, *phrases):
    """Check that the page has each phrase, into which the caller has put the numbers that were computed."""
    for phrase in phrases:
        assert phrase in unwrapped(page(name))


def run_here(arguments, cwd):
    return subprocess.run(arguments, cwd=cwd, capture_output=True, text=True, timeout=600)


def follow(name, folder, run=run_here, rewrite=lambda commands: commands):
    """Save the page's studies and run its commands. Return what each block of commands printed.

    A `yaml` block names its file in its first line. Each line of a `text` block must be in what the commands
    before it printed, or in a study that they wrote, and … stands for any text. The results and figures that
    the page names must exist.
    """
    path = f"PATH={sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"
    printed, shown = [], ""
    for language, content in blocks(name):
        if language == "yaml":
            (folder / content.splitlines()[0].removeprefix("# ")).write_text(content, encoding="utf-8")
        elif language == "sh":
            earlier = set(folder.glob("*.yaml"))
            done = run(["env", path, "sh", "-ec", rewrite(content)], folder)
            assert done.returncode == 0, done.stdout + done.stderr
            written = [file.read_text(encoding="utf-8") for file in set(folder.glob("*.yaml")) - earlier]
            printed.append(unwrapped(done.stdout))
            shown = unwrapped(" ".join([done.stdout, *written]))
        else:
            assert language == "text", f"no test runs a block of {language!r}"
            for line in content.splitlines():
                assert re.search(".*".join(map(re.escape, unwrapped(line).split("…"))), shown + " "), line
    for named in re.findall(r"`((?:results|cluster)/\S+)`", page(name)):
        assert (folder / named).exists(), named
    return printed
