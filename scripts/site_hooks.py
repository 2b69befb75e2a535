"""For MkDocs: the model cards and examples lie outside docs/, and join the site here."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]


def on_files(files, config):
    for pattern in ("models/*", "examples/*.py"):
        for path in sorted(ROOT.glob(pattern)):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    for outside in ("models/", "examples/"):
        markdown = markdown.replace(f"../{outside}", outside)
    return markdown.replace("](../docs/", "](../")
