---
- name: Check the names in trimtab_bfd_interfaces
  ansible.builtin.assert:
    that: trimtab_bfd_interfaces | reject('match', '[A-Za-z0-9_.@:+-]+$') | list | length == 0
    fail_msg: An interface name in trimtab_bfd_interfaces may have only letters, digits and _ . @ + - or a colon.
    quiet: true

# BFD can be switched on one end at a time, whereas new hello timers would drop the adjacency until both ends had them.
# The lines go into frr.conf by hand, since `write memory` would also save a cost of the agent's.
- name: Bring BFD into line with trimtab_bfd_interfaces
  vars:
    trimtab_wanted: "{{ trimtab_bfd_interfaces if trimtab_state == 'present' else [] }}"
  ansible.builtin.raw: |
    set -e
    record=/etc/frr/trimtab-bfd
    wanted={{ trimtab_wanted | sort | join(' ') | quote }}
    had=$(cat $record 2>/dev/null || true)
    [ "$had" != "$wanted" ] || exit 0
    if [ -n "$wanted" ] && ! vtysh -c 'show daemons' | grep -q bfdd; then
      echo "Set bfdd=yes in /etc/frr/daemons and restart FRR first."; exit 1
    fi
    sed -i '/^! trimtab bfd begins/,/^! trimtab bfd ends/d' /etc/frr/frr.conf
    for name in $had; do
      case " $wanted " in *" $name "*) ;; *) vtysh -c 'configure terminal' -c "interface $name" -c 'no ip ospf bfd' ;; esac
    done
    for name in $wanted; do
      vtysh -c 'configure terminal' -c "interface $name" -c 'ip ospf bfd'
      printf '! trimtab bfd begins\ninterface %s\n ip ospf bfd\nexit\n! trimtab bfd ends\n' "$name" >>/etc/frr/frr.conf
    done
    if [ -n "$wanted" ]; then echo "$wanted" >$record; else rm $record; fi
    echo altered
  register: trimtab_bfd
  changed_when: "'altered' in trimtab_bfd.stdout"
