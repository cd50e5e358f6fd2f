---
# raw, so that it serves OpenWrt too. The file's comment remembers what to go back to.
- name: Read the flow hashing
  ansible.builtin.raw: >-
    echo "now=$(sysctl -n {{ trimtab_hash_sysctl }} 2>/dev/null)"; cat /etc/sysctl.d/60-trimtab.conf 2>/dev/null; true
  register: trimtab_hashing
  changed_when: false
  check_mode: false

- name: Hash by flow, unless the kernel cannot or already does
  trimtab_put:
    dest: /etc/sysctl.d/60-trimtab.conf
    content: "# was={{ trimtab_hashing.stdout | regex_search('(?<=now=)[02]') }}\n{{ trimtab_hash_sysctl }}=1\n"
    then: sysctl -w {{ trimtab_hash_sysctl }}=1
  when: trimtab_state == 'present' and trimtab_flow_hashing and trimtab_hashing.stdout is search('now=[02]')

- name: Hash as before
  ansible.builtin.raw: >-
    sysctl -w {{ trimtab_hash_sysctl }}={{ trimtab_hashing.stdout | regex_search('(?<=was=)\d') }}
    && rm /etc/sysctl.d/60-trimtab.conf
  changed_when: true
  when: (trimtab_state == 'absent' or not trimtab_flow_hashing) and trimtab_hashing.stdout is search('was=')
