---
- name: Refuse keys that come from a variable
  ansible.builtin.assert:
    that: trimtab_peer_keys | length == 0
    fail_msg: Run install.yml with trimtab_peer_keys set to [old, new], then [new, old], then [new].
    quiet: true

- name: Rotate
  become: "{{ trimtab_become }}"
  when: not ansible_check_mode
  block:
    - name: Make the next key
      ansible.builtin.set_fact:
        trimtab_pair:
          - "{{ trimtab_own_key }}"
          - "{{ lookup('password', trimtab_key_file + '.next', chars=['hexdigits'], length=64) }}"
      no_log: true

    - name: Accept the next key
      ansible.builtin.import_tasks: key.yml
      vars:
        trimtab_handed_keys: "{{ trimtab_pair }}"

    - name: Sign with the next key
      ansible.builtin.import_tasks: key.yml
      vars:
        trimtab_handed_keys: "{{ trimtab_pair | reverse | list }}"

    - name: Make it the key of record # noqa: run-once[task]
      ansible.builtin.command:
        argv: [mv, "{{ trimtab_key_file }}.next", "{{ trimtab_key_file }}"]
        removes: "{{ trimtab_key_file }}.next"
      delegate_to: localhost
      become: false
      run_once: true

    - name: Stop accepting the old key
      ansible.builtin.import_tasks: key.yml
      vars:
        trimtab_handed_keys: "{{ trimtab_pair[1:] }}"
