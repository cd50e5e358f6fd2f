---
argument_specs:
  main:
    short_description: Install or remove trimtab
    options:
      trimtab_state:
        description: Removal first puts every cost back, and stops if it cannot.
        choices: [present, absent]
      trimtab_kind:
        description: By default it follows the inventory group.
        choices: [systemd, openwrt, controller]
      trimtab_policy:
        description: A shipped policy's name.
        type: str
      trimtab_dry_run:
        description: Decide and explain, but change nothing on the router.
        type: bool
      trimtab_config:
        description: Any further keys of trimtab.toml.
        type: dict
      trimtab_secrets:
        description: Contents by file name, for /etc/trimtab/secrets on a controller.
        type: dict
      trimtab_ipv6:
        description: Set OSPFv3's costs with OSPFv2's, and make IPv6 hash by flow too. Also for a remote router.
        type: bool
      trimtab_flow_hashing:
        description: Make ECMP hash ports as well as addresses. Removal brings the old setting back.
        type: bool
      trimtab_net_admin:
        description: Give the service CAP_NET_ADMIN and CAP_NET_RAW. By default, for the policies that need them.
        type: bool
      trimtab_bfd_interfaces:
        description: Switch on BFD for OSPF on these, so that a silent failure is noticed within a second. Only for FRR.
        type: list
        elements: str
      trimtab_daemon:
        description: The daemon to manage, frr or bird. It is needed only where both are installed.
        type: str
      trimtab_bird_group:
        description: The group that may use BIRD's socket, read its config, and write beside its socket.
        type: str
      trimtab_vty_group:
        description: The group that may use ospfd's socket; quaggavty for Quagga.
        type: str
      trimtab_daemon_group:
        description: The group that may enter /run/frr and read the saved config. The agent joins it if it exists.
        type: str
      trimtab_ignore_problems:
        description: Only show the problems that `trimtab check` finds after the installation, and do not fail.
        type: bool
      trimtab_dist:
        description: The folder that `make dist` filled.
        type: path
      trimtab_offline:
        description: Take Python libraries from the folder's wheels/ (`make wheels`), not from the package index.
        type: bool
      trimtab_key_file:
        description: Where the control machine keeps the peer key. It is made if it is missing.
        type: path
      trimtab_peer_keys:
        description: The peer keys themselves, from a vault say, in place of that file. The first signs.
        type: list
        elements: str
      trimtab_openwrt_flash_kib:
        description: Free flash that a router without Python must have.
        type: int
      trimtab_openwrt_memory_kib:
        description: Available memory that it must have.
        type: int
