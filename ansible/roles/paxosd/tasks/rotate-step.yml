- name: Make the node {{ paxosd_step }}
  ansible.builtin.copy:
    content: "{{ texts[paxosd_step] if old != new else wanted }}"
    dest: /etc/paxosd/{{ file }}
    owner: root
    group: paxosd
    mode: "0640"
    validate: /usr/local/bin/paxosd secret %s
  # By index, so that a failure does not print what the file holds.
  loop: [0, 1]
  loop_control:
    label: "{{ file }}"
  diff: false
  vars:
    file: "{{ paxosd_held.results[item].item }}"
    wanted: "{{ lookup('ansible.builtin.file', paxosd_secrets_dir ~ '/' ~ file, rstrip=false) }}"
    old: "{{ (paxosd_held.results[item].content | b64decode).splitlines() }}"
    new: "{{ wanted.splitlines() }}"
    texts:
      accept the new: "{{ (old + new | reject('in', old) | list) | join('\n') }}\n"
      send the new: "{{ (new + old | reject('in', new) | list) | join('\n') }}\n"
      drop the old: "{{ wanted }}"
