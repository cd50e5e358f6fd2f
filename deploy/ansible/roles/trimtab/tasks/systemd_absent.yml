---
- name: See what is installed
  ansible.builtin.stat:
    path: "{{ item }}"
  loop: [/etc/systemd/system/trimtab.service, /etc/trimtab/trimtab.toml]
  register: trimtab_installed

- name: Stop it
  ansible.builtin.systemd_service:
    name: trimtab
    state: stopped
    enabled: false
  when: trimtab_installed.results[0].stat.exists

# If this fails the play stops here, and the journal of the operator's costs is kept.
- name: Make sure that every cost is back
  ansible.builtin.command: "runuser -u trimtab -- {{ trimtab_venv }}/bin/trimtab restore"
  register: trimtab_restore
  changed_when: "'restored ' in trimtab_restore.stdout"
  when: trimtab_installed.results | map(attribute='stat.exists') is all

- name: End any drain
  ansible.builtin.command: "runuser -u trimtab -- {{ trimtab_venv }}/bin/trimtab undrain --whole-router"
  register: trimtab_undrain
  changed_when: "'undrained ' in trimtab_undrain.stdout"
  failed_when: trimtab_undrain.rc != 0 and 'invalid choice' not in trimtab_undrain.stderr
  when: trimtab_installed.results | map(attribute='stat.exists') is all

- name: Take its costs out of the saved config, if a `write memory` caught any
  ansible.builtin.command: "{{ trimtab_venv }}/bin/trimtab restore-saved"
  register: trimtab_saved
  changed_when: "'cost back' in trimtab_saved.stdout"
  # A release that lacks the command can still be removed.
  failed_when: trimtab_saved.rc != 0 and 'invalid choice' not in trimtab_saved.stderr
  when: trimtab_installed.results | map(attribute='stat.exists') is all

- name: Say if the saved config could not be checked
  ansible.builtin.debug:
    msg: "The saved config may still hold a cost of trimtab's. {{ trimtab_saved.stderr }}"
  when: trimtab_saved.stderr | default('') | length > 0

- name: Remove its files
  ansible.builtin.file:
    path: "{{ item }}"
    state: absent
  loop:
    - /etc/systemd/system/trimtab.service
    - /usr/local/bin/trimtab
    - "{{ trimtab_venv }}"
    - /etc/trimtab
    - /var/lib/trimtab

- name: Forget the unit
  ansible.builtin.systemd_service:
    daemon_reload: true

- name: Remove the user
  ansible.builtin.user:
    name: trimtab
    state: absent
