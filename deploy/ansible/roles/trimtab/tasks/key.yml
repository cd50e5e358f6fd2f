---
- name: Check the peer keys
  ansible.builtin.assert:
    that: trimtab_handed_keys | map('length') | min >= 16 and trimtab_handed_keys | length <= 4
    fail_msg: There must be one to four peer keys, each of at least 16 characters.
    quiet: true

- name: Hand out the peer keys, and have a running agent read them
  trimtab_put:
    dest: /etc/trimtab/peer.key
    content: "{{ trimtab_handed_keys | join('\n') }}\n"
    mode: "0640"
    group: "{{ 'root' if trimtab_kind == 'openwrt' else 'trimtab' }}"
    then: >-
      {{ '! /etc/init.d/trimtab running 2>/dev/null || /etc/init.d/trimtab reload' if trimtab_kind == 'openwrt'
         else '! systemctl -q is-active trimtab || systemctl reload trimtab' }}
  no_log: true
