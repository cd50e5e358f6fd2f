---
- name: Make no new changes
  hosts: trimtab_systemd:trimtab_openwrt:trimtab_controller
  gather_facts: false
  strategy: free
  tasks:
    - name: Run trimtab pause
      ansible.builtin.import_role:
        name: trimtab
        tasks_from: command
      vars:
        trimtab_command: pause
