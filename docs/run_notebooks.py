"""Run the notebooks and save them with their output, kept small. The arguments are their paths."""

import base64
import io
import sys
import tempfile

import nbclient
import nbformat
from PIL import Image

COLOURS = 64  # enough for line plots, and a third of the size of full colour


def smaller(encoded):
    picture, stream = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB"), io.BytesIO()
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(stream, "png", optimize=True)
    return base64.b64encode(stream.getvalue()).decode()


for path in sys.argv[1:]:
    with tempfile.TemporaryDirectory() as folder:
        notebook = nbclient.execute(nbformat.read(path, 4), cwd=folder, timeout=600, record_timing=False)
    for cell in notebook.cells:
        for output in list(cell.get("outputs", ())):
            if output.get("name") == "stderr":  # progress and warnings describe one machine, so they are not saved
                print(f"{path}: {output.text}", file=sys.stderr)
                cell.outputs.remove(output)
            elif "image/png" in output.get("data", {}):
                output.data["image/png"] = smaller(output.data["image/png"])
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    nbformat.write(notebook, path)
