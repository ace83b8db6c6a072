"""`report`, as a function."""

import os

from malariacube.analysis.export import deliver, destination
from malariacube.report.page import report_html
from malariacube.report.stored import stored_sections
from malariacube.store.release import Release, open_release


def write_report(
    store: str | os.PathLike[str] | Release,
    out: str | os.PathLike[str],
    *,
    language: str | None = None,
    release: str | None = None,
) -> str:
    """Write a finished release's report again, outside the release, in any language.

    It needs neither the inputs nor a run. The translations are model-made. A release of format 1 or 2 kept no sections
    of its stages, such as the validation, so the page says that it lacks them.

    Args:
        store: A store, a release's folder, or an open release.
        out: A path or URL that ends in `.html`.
        language: `en`, `fr`, `pt` or `es`. By default, the run's `report.language`.
        release: The id of a release in the store. By default, the latest.

    Returns:
        Where the report was written.

    Example:
        >>> page = malariacube.write_report("out", "rapport.html", language="fr")
        >>> '<html lang="fr">' in Path(page).read_text(encoding="utf-8")
        True
    """
    opened = store if isinstance(store, Release) else open_release(store, release)
    url = destination(out, opened, [".html"])
    page = report_html(opened, stored_sections(opened), language=language)
    deliver(url, lambda path: path.write_bytes(page.encode()))  # type: ignore[arg-type]
    return url
