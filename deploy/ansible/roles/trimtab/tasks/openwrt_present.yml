---
# Nothing here needs Python on the router.
- name: Find the missing packages, and the free flash and memory
  ansible.builtin.raw: |
    for package in {{ trimtab_packages | join(' ') }}; do
      if command -v apk >/dev/null; then apk info -e "$package"; else opkg status "$package" | grep 'ok installed\|user installed'; fi \
        >/dev/null || echo "missing=$package"
    done
    df -Pk /usr/lib | awk 'NR == 2 { print "flash=" $4 }'
    awk '/^Mem(Free|Available):/ { free = $2 } END { print "memory=" free }' /proc/meminfo
    ls /etc/init.d/trimtab 2>/dev/null; true
  register: trimtab_survey
  changed_when: false
  check_mode: false

- name: Check that it fits, and install the packages
  vars:
    trimtab_missing: "{{ trimtab_survey.stdout | regex_findall('missing=(\\S+)') }}"
    trimtab_flash: "{{ trimtab_survey.stdout | regex_search('(?<=flash=)\\d+') }}"
    trimtab_memory: "{{ trimtab_survey.stdout | regex_search('(?<=memory=)\\d+') }}"
    trimtab_flash_needed: "{{ trimtab_openwrt_flash_kib if trimtab_missing else 2000 }}"
  block:
    - name: Check that it fits
      ansible.builtin.assert:
        that:
          - trimtab_flash | int >= trimtab_flash_needed | int
          - trimtab_memory | int >= trimtab_openwrt_memory_kib | int
        fail_msg: >-
          This router is too small: it has {{ trimtab_flash }} KiB of free flash and {{ trimtab_memory }} KiB of memory,
          and needs {{ trimtab_flash_needed }} and {{ trimtab_openwrt_memory_kib }}. Use remote mode: move it to the
          group trimtab_remote.
        quiet: true
      when: trimtab_missing | length > 0 or '/etc/init.d/trimtab' not in trimtab_survey.stdout

    - name: Install the packages
      ansible.builtin.raw: >-
        set -- {{ trimtab_missing | join(' ') }};
        if command -v apk >/dev/null; then apk update && apk add "$@"; else opkg update && opkg install "$@"; fi
      changed_when: true
      when: trimtab_missing | length > 0

- name: Copy the bundle
  trimtab_put:
    src: "{{ trimtab_dist }}/trimtab.pyz"
    dest: /usr/bin/trimtab
    mode: "0755"
    validate: python3 %s --version
  register: trimtab_bundle

- name: Hand out the peer key
  ansible.builtin.import_tasks: key.yml
  vars:
    trimtab_handed_keys: "{{ trimtab_keys }}"

- name: Write the config, if trimtab accepts it
  trimtab_put:
    dest: /etc/trimtab/trimtab.toml
    content: "{{ lookup('template', 'trimtab.toml.j2') }}"
    validate: trimtab check --config-only --config %s
  register: trimtab_toml

- name: Write the init script, and the list of what sysupgrade keeps
  trimtab_put:
    src: "{{ role_path }}/files/{{ item.src }}"
    dest: "{{ item.dest }}"
    mode: "{{ item.mode }}"
  loop:
    - { src: trimtab.init, dest: /etc/init.d/trimtab, mode: "0755" }
    - { src: trimtab.keep, dest: /lib/upgrade/keep.d/trimtab, mode: "0644" }
  register: trimtab_scripts

- name: Run it, now and at boot
  ansible.builtin.raw: >-
    cd /etc/init.d;
    if {{ [trimtab_bundle, trimtab_toml, trimtab_scripts] | select('changed') | list | ternary('true', 'false') }}
    || ! ./trimtab enabled || ! ./trimtab running; then ./trimtab enable && ./trimtab restart && echo restarted; fi
  register: trimtab_start
  changed_when: "'restarted' in trimtab_start.stdout"
