---
- name: Build trimtab
  hosts: localhost
  gather_facts: false
  tasks:
    - name: Build the wheel and the OpenWrt bundle
      ansible.builtin.command:
        argv: [make, -s, -C, "{{ playbook_dir }}/../..", dist]
      when: trimtab_dist is not defined
      changed_when: false
      check_mode: false

- name: Install trimtab
  hosts: trimtab_systemd:trimtab_openwrt:trimtab_controller
  gather_facts: false
  roles:
    - trimtab
