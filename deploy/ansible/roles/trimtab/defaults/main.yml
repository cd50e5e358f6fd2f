---
trimtab_state: present
trimtab_kind: >-
  {{ 'openwrt' if 'trimtab_openwrt' in group_names else 'controller' if 'trimtab_controller' in group_names else 'systemd' }}
trimtab_policy: predictive
trimtab_dry_run: false
trimtab_config: {}
trimtab_secrets: {}
trimtab_ipv6: false
trimtab_flow_hashing: true
trimtab_net_admin: "{{ trimtab_policy in ['balance', 'adaptive-split', 'qos'] }}"
trimtab_bfd_interfaces: []
trimtab_daemon: "{{ trimtab_config.router.daemon | default('') }}"
trimtab_bird_group: bird
trimtab_vty_group: frrvty
trimtab_daemon_group: "{{ trimtab_vty_group | regex_replace('vty$', '') }}"
trimtab_ignore_problems: false
trimtab_dist: "{{ role_path }}/../../../../dist"
trimtab_offline: false
trimtab_key_file: "{{ inventory_dir }}/secrets/peer.key"
trimtab_peer_keys: []
trimtab_openwrt_flash_kib: 12000
trimtab_openwrt_memory_kib: 64000
