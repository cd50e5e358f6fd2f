---
# raw, so that it serves OpenWrt too. The file's comment remembers what to go back to.
- name: Read the flow hashing
  ansible.builtin.raw: >-
    echo "now=$(sysctl -n {{ trimtab_family.sysctl }} 2>/dev/null)"; cat {{ trimtab_family.file }} 2>/dev/null; true
  register: trimtab_hashing
  changed_when: false
  check_mode: false

- name: Hash by flow, unless the kernel cannot or already does
  trimtab_put:
    dest: "{{ trimtab_family.file }}"
    content: "# was={{ trimtab_hashing.stdout | regex_search('(?<=now=)[02]') }}\n{{ trimtab_family.sysctl }}=1\n"
    then: sysctl -w {{ trimtab_family.sysctl }}=1
  when: trimtab_state == 'present' and trimtab_family.wanted | bool and trimtab_hashing.stdout is search('now=[02]')

- name: Hash as before
  ansible.builtin.raw: >-
    sysctl -w {{ trimtab_family.sysctl }}={{ trimtab_hashing.stdout | regex_search('(?<=was=)\d') }}
    && rm {{ trimtab_family.file }}
  changed_when: true
  when: (trimtab_state == 'absent' or not trimtab_family.wanted | bool) and trimtab_hashing.stdout is search('was=')
