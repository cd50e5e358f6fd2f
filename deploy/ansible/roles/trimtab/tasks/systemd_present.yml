---
- name: See whether Python can make a venv
  ansible.builtin.command: >-
    python3 -c "import sys; assert sys.version_info >= (3, 11), 'trimtab needs Python 3.11'; import ensurepip"
  register: trimtab_python
  changed_when: false
  failed_when: "'trimtab needs' in trimtab_python.stderr_lines | last | default('') and 'Assert' in trimtab_python.stderr"
  check_mode: false

- name: Install Python's venv module
  ansible.builtin.package:
    name: python3-venv
  when: trimtab_python.rc != 0

# FRR's own group may read the saved config, and on some systems only it may enter the folder of ospfd's socket.
- name: See which of the routing daemons' groups there are
  ansible.builtin.command:
    argv: [getent, group, "{{ trimtab_vty_group }}", "{{ trimtab_daemon_group }}", "{{ trimtab_bird_group }}"]
  register: trimtab_group
  changed_when: false
  failed_when: false
  check_mode: false
  when: trimtab_kind != 'controller'

- name: Make the user
  ansible.builtin.user:
    name: trimtab
    system: true
    home: /var/lib/trimtab
    create_home: false
    shell: /usr/sbin/nologin
    groups: "{{ [] if trimtab_kind == 'controller' else trimtab_groups }}"
  notify: Restart trimtab

- name: Make the config's folders
  ansible.builtin.file:
    path: /etc/trimtab/secrets
    state: directory
    group: trimtab
    mode: "0750"

- name: Copy the wheels and the lock file
  ansible.builtin.copy:
    src: "{{ item }}"
    dest: "{{ trimtab_venv }}/dist/"
    mode: "0644"
    directory_mode: "0755"
  loop: >-
    {{ [trimtab_wheel, trimtab_dist + '/requirements.lock'] + ([trimtab_dist + '/wheels.tar'] if trimtab_offline else []) }}

- name: Install into a venv of its own, and note which build that is
  trimtab_put:
    dest: "{{ trimtab_venv }}/build"
    content: "{{ trimtab_wheel | trimtab_checksum }} {{ trimtab_kind }}\n"
    validate: "{{ lookup('template', 'pip-install.sh.j2') }}"
  notify: Restart trimtab

- name: Put the command on the path
  ansible.builtin.file:
    src: "{{ trimtab_venv }}/bin/trimtab"
    dest: /usr/local/bin/trimtab
    state: link
    force: true
    follow: false

- name: Hand out the peer key
  ansible.builtin.import_tasks: key.yml
  vars:
    trimtab_handed_keys: "{{ trimtab_keys }}"

- name: Hand out the secrets
  trimtab_put:
    dest: /etc/trimtab/secrets/{{ item }}
    content: "{{ trimtab_secrets[item] | trim }}\n"
    mode: "0640"
    group: trimtab
  loop: "{{ trimtab_secrets | list }}"
  no_log: true
  notify: Restart trimtab

- name: Write the config, if trimtab accepts it
  trimtab_put:
    dest: /etc/trimtab/trimtab.toml
    content: "{{ lookup('template', 'trimtab.toml.j2') }}"
    validate: "{{ trimtab_venv }}/bin/trimtab check --config-only --config %s"
  notify: Restart trimtab

- name: Write the unit
  ansible.builtin.template:
    src: trimtab.service.j2
    dest: /etc/systemd/system/trimtab.service
    mode: "0644"
  register: trimtab_unit
  notify: Restart trimtab

- name: Restart if anything changed
  ansible.builtin.meta: flush_handlers

- name: Run it, now and at boot
  ansible.builtin.systemd_service:
    name: trimtab
    enabled: true
    state: started
  when: not (ansible_check_mode and trimtab_unit is changed)
