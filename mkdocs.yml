site_name: malariacube
site_description: Maps of malaria incidence, prevalence and deaths from case reports, surveys and rasters
site_dir: build/manual
# Pages then link to one another by file name, so the built manual opens from a folder.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  absolute_links: warn
  unrecognized_links: warn
