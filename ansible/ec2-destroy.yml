# Destroys what ec2-create.yml made, with every disk and Jepsen result on it.
#
#   ansible-playbook ec2-destroy.yml -e ec2_region=eu-west-1
- name: Destroy the EC2 cluster
  hosts: localhost
  gather_facts: false
  vars_files: [ec2/settings.yml]
  module_defaults:
    group/aws:
      region: "{{ ec2_region }}"
  tasks:
    - name: Check the name, in which AWS would read * and ? as wildcards
      ansible.builtin.assert:
        that: ec2_cluster is match('[A-Za-z0-9-]+$')
        fail_msg: ec2_cluster must be letters, digits and hyphens.

    - name: Terminate the instances
      amazon.aws.ec2_instance:
        state: terminated
        filters:
          tag:PaxosdCluster: "{{ ec2_cluster }}"
          instance-state-name: [pending, running, shutting-down, stopping, stopped]

    - name: Find the network
      amazon.aws.ec2_vpc_net_info:
        filters:
          tag:PaxosdCluster: "{{ ec2_cluster }}"
      register: ec2_found

    - name: Delete the network
      ansible.builtin.include_tasks: ec2/delete-network.yml
      loop: "{{ ec2_found.vpcs }}"
      loop_control:
        loop_var: ec2_vpc
        label: "{{ ec2_vpc.vpc_id }}"

    - name: Delete the operator's public key
      amazon.aws.ec2_key:
        name: "{{ ec2_cluster }}"
        state: absent

    # AWS gives the addresses to other people, so nothing may go on naming them.
    - name: Delete the inventory, if it is this cluster's
      ansible.builtin.file:
        path: "{{ ec2_inventory }}"
        state: absent
      when: ec2_inventory is file and ec2_mark in lookup('file', ec2_inventory)
