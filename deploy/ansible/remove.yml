---
- name: Put the costs back and remove trimtab
  hosts: trimtab_systemd:trimtab_openwrt:trimtab_controller
  gather_facts: false
  roles:
    - role: trimtab
      trimtab_state: absent
