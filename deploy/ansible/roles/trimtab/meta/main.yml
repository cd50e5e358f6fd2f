---
galaxy_info:
  author: The trimtab authors
  description: Install or remove trimtab on systemd Linux, on OpenWrt, or as a controller for remote routers
  license: MIT
  min_ansible_version: "2.15"
dependencies: []
