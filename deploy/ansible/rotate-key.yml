---
# Every step works beside the one before it, so reports never stop, and an interrupted run can be run again.
- name: Change the peer key
  hosts: trimtab_systemd:trimtab_openwrt:trimtab_controller
  gather_facts: false
  any_errors_fatal: true
  tasks:
    - name: Rotate
      ansible.builtin.import_role:
        name: trimtab
        tasks_from: rotate
