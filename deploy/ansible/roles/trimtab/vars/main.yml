---
trimtab_venv: /opt/trimtab
trimtab_wheel: "{{ query('fileglob', trimtab_dist + '/trimtab-*.whl') | sort | last }}"
trimtab_become: "{{ trimtab_kind != 'openwrt' and ansible_user | default('') != 'root' }}"
trimtab_hash_families:
  - sysctl: net.ipv4.fib_multipath_hash_policy
    file: /etc/sysctl.d/60-trimtab.conf
    wanted: "{{ trimtab_flow_hashing | bool }}"
  - sysctl: net.ipv6.fib_multipath_hash_policy
    file: /etc/sysctl.d/60-trimtab-ipv6.conf
    wanted: "{{ trimtab_flow_hashing | bool and trimtab_ipv6 | bool }}"
trimtab_found_groups: "{{ trimtab_group.stdout_lines | default([]) | map('split', ':') | map('first') | list }}"
# Where both daemons are installed, the agent gets no say over BIRD unless it is told to manage it.
trimtab_has_bird: >-
  {{ trimtab_daemon == 'bird' or (not trimtab_daemon and trimtab_found_groups == [trimtab_bird_group]) }}
trimtab_groups: >-
  {{ [trimtab_bird_group] if trimtab_has_bird | bool
     else [trimtab_vty_group] + trimtab_found_groups | select('eq', trimtab_daemon_group) | list }}
trimtab_packages: "{{ lookup('file', role_path + '/files/openwrt-packages').split() }}"
trimtab_own_key: "{{ lookup('password', trimtab_key_file, chars=['hexdigits'], length=64) }}"
# While a rotation is unfinished, both keys must stay valid.
trimtab_keys: >-
  {{ trimtab_peer_keys or [trimtab_own_key] + query('file', *query('fileglob', trimtab_key_file + '.next')) }}
