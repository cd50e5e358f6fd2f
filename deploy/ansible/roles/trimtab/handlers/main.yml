---
- name: Restart trimtab
  ansible.builtin.systemd_service:
    name: trimtab
    state: restarted
    daemon_reload: true
  become: "{{ trimtab_become }}"
  when: not ansible_check_mode
