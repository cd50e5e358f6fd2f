---
# If the costs cannot be put back this fails, and their journal is kept. Python stays: others may use it.
- name: Stop it, make sure that every cost is back, and remove its files
  ansible.builtin.raw: |
    set -e
    if [ -e /etc/init.d/trimtab ]; then
      /etc/init.d/trimtab stop
      ! ls /etc/trimtab/state/journal* >/dev/null 2>&1 || trimtab restore
      if trimtab --help | grep -q undrain; then trimtab undrain --whole-router; fi
      # A `write memory` may have caught a cost. A release that lacks the command can still be removed.
      if trimtab --help | grep -q restore-saved; then trimtab restore-saved; fi
      /etc/init.d/trimtab disable
    fi
    for path in /etc/init.d/trimtab /usr/bin/trimtab /etc/trimtab /lib/upgrade/keep.d/trimtab; do
      [ ! -e $path ] || { rm -r $path; echo removed; }
    done
  register: trimtab_removal
  changed_when: "'removed' in trimtab_removal.stdout"

- name: Say if the saved config could not be checked
  ansible.builtin.debug:
    msg: "{{ trimtab_removal.stdout + trimtab_removal.stderr }}"
  when: "'warning' in trimtab_removal.stdout | default('') + trimtab_removal.stderr | default('')"
