---
- name: Check each router
  hosts: trimtab_systemd:trimtab_openwrt:trimtab_controller
  gather_facts: false
  strategy: free
  tasks:
    - name: Run trimtab check
      ansible.builtin.import_role:
        name: trimtab
        tasks_from: command
      vars:
        trimtab_command: check
