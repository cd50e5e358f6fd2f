---
- name: Act again
  hosts: trimtab_systemd:trimtab_openwrt:trimtab_controller
  gather_facts: false
  strategy: free
  tasks:
    - name: Run trimtab resume
      ansible.builtin.import_role:
        name: trimtab
        tasks_from: command
      vars:
        trimtab_command: resume
