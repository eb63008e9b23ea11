"""Makes docs/img/report.png: part of the report page of a live run. It needs Chromium.

Further arguments, such as `--period 200ms`, go to `vermilion launch`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

ROOT = Path(__file__).parent.parent
PICTURE = ROOT / "docs" / "img" / "report.png"
VERMILION = [sys.executable, "-m", "vermilion"]
EVENTS = [
    'period = 0\naction = "traffic"\ntraffic = "ring"',
    'period = 20\naction = "kill"\ntarget = "switch-1"',
    'period = 30\naction = "restart"\ntarget = "switch-1"',
    'period = 50\naction = "traffic"\ntraffic = "hybrid"',
    'period = 70\naction = "loss"\nrate = 0.25',
    'period = 82\naction = "heal"',
]
LEFT_OUT = (
    "dl, nav, .note, .table, section > p, #latency, #reaction, #skew, #queue-chart, #flows, #picker"
)
CHROMIUM_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--hide-scrollbars",
    "--virtual-time-budget=3000",
    "--window-size=1080,1800",
    *["--no-sandbox"] * (os.geteuid() == 0),  # as root it starts no other way
]


def main(scratch: Path) -> None:
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        sys.exit("Chromium is not on the PATH.")
    scenario, run, page, shot = (scratch / name for name in ("s.toml", "run", "p.html", "p.png"))
    scenario.write_text("".join(f"[[event]]\n{event}\n" for event in EVENTS))
    options = ["--periods=120", "--load=0.45", f"--scenario={scenario}", f"--run-dir={run}"]
    launch = [*VERMILION, "launch", "16", *options, *sys.argv[1:]]
    subprocess.run(launch, check=True, stdin=subprocess.DEVNULL)
    subprocess.run([*VERMILION, "report", run, "--html", page], check=True, capture_output=True)
    style = f"{LEFT_OUT} {{ display: none; }} h2 {{ margin-top: 14px; }}</style>"
    page.write_text(page.read_text("utf-8").replace("</style>", style, 1), "utf-8")
    places = [f"--user-data-dir={scratch / 'profile'}", f"--screenshot={shot}", page.as_uri()]
    subprocess.run([chromium, *CHROMIUM_FLAGS, *places], check=True, capture_output=True)
    image = Image.open(shot).convert("RGB")
    trimmed = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 16, "white")
    PICTURE.parent.mkdir(exist_ok=True)
    trimmed.save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
