---
- name: Install or remove
  become: "{{ trimtab_become }}"
  block:
    - name: Follow the tasks for this kind of host
      ansible.builtin.include_tasks:
        file: "{{ 'openwrt' if trimtab_kind == 'openwrt' else 'systemd' }}_{{ trimtab_state }}.yml"

    - name: Set or unset flow hashing
      ansible.builtin.include_tasks: hashing.yml
      loop: "{{ trimtab_hash_families }}"
      loop_control:
        loop_var: trimtab_family
        label: "{{ trimtab_family.sysctl }}"
      when: trimtab_kind != 'controller'

    - name: Set or unset BFD
      ansible.builtin.include_tasks: bfd.yml
      when: trimtab_kind != 'controller'

    - name: Check the router
      ansible.builtin.include_tasks: check.yml
      when: trimtab_state == 'present' and not ansible_check_mode
