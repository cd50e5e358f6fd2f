---
# Runs trimtab_command on each host by itself. It is raw, so that it serves OpenWrt too.
- name: Run the command
  become: "{{ trimtab_become }}"
  vars:
    trimtab_program: "{{ '/usr' if trimtab_kind == 'openwrt' else trimtab_venv }}/bin/trimtab"
    # With no agent a command writes the state itself, and the next agent must be able to read that.
    trimtab_as: "{{ '' if trimtab_kind == 'openwrt' or trimtab_command == 'check' else 'runuser -u trimtab --' }}"
    trimtab_steps:
      restore: [pause, restore]
      # The first lifts a stop of the whole fleet here, even if it reaches no other router.
      resume: ["resume --all >/dev/null 2>&1 || true", resume]
  ansible.builtin.raw: >-
    set -e;
    {% for step in trimtab_steps.get(trimtab_command, [trimtab_command]) %}
    {{ trimtab_as }} {{ trimtab_program }} {{ step }};
    {% endfor %}
  register: trimtab_said
  changed_when: trimtab_command in ['pause', 'resume', 'restore', 'retry'] and trimtab_said.rc == 0
  failed_when: trimtab_said.rc != 0 and 'nothing to retry' not in trimtab_said.stdout + trimtab_said.stderr

- name: Show what it said
  ansible.builtin.debug:
    msg: "{{ trimtab_said.stdout_lines }}"
  when: trimtab_said.stdout_lines is defined
