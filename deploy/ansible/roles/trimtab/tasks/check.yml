---
# raw, so that it serves OpenWrt too. As root it can read the firewall, and it asks the running agent what that sees.
- name: Look for what would defeat the agent
  ansible.builtin.raw: "{{ '/usr' if trimtab_kind == 'openwrt' else trimtab_venv }}/bin/trimtab check"
  register: trimtab_check
  changed_when: false
  failed_when: trimtab_check.rc != 0 and not trimtab_ignore_problems | bool

- name: Show what the check found
  vars:
    trimtab_findings: "{{ trimtab_check.stdout_lines | reject('match', 'ok ') | list }}"
  ansible.builtin.debug:
    msg: "{{ trimtab_findings }}"
  when: trimtab_findings | length > 0
