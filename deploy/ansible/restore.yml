---
- name: Put every cost back, and stay paused
  hosts: trimtab_systemd:trimtab_openwrt:trimtab_controller
  gather_facts: false
  strategy: free
  tasks:
    - name: Run trimtab restore
      ansible.builtin.import_role:
        name: trimtab
        tasks_from: command
      vars:
        trimtab_command: restore
