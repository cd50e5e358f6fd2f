---
- name: Show each router's status
  hosts: trimtab_systemd:trimtab_openwrt:trimtab_controller
  gather_facts: false
  strategy: free
  tasks:
    - name: Run trimtab status
      ansible.builtin.import_role:
        name: trimtab
        tasks_from: command
      vars:
        trimtab_command: status
