<?xml version="1.0" encoding="UTF-8"?>
<services>
  <!-- Posted and due at 18:00 UTC, the first step. -->
  <service1>
    <group_id>1</group_id>
    <service_name>emergency1</service_name>
    <service_type>Energy Schedule</service_type>
    <start_time>1570039200</start_time>
    <interval_start>0</interval_start>
    <interval_duration>120</interval_duration>
    <power>-90000</power>
    <ramp>0</ramp>
  </service1>
  <!-- Posted at 18:05 UTC, for a window from 18:04 to 18:07. -->
  <service2>
    <group_id>1</group_id>
    <service_name>emergency2</service_name>
    <service_type>Energy Schedule</service_type>
    <start_time>1570039500</start_time>
    <interval_start>1570039440</interval_start>
    <interval_duration>180</interval_duration>
    <power>-90000</power>
    <ramp>0</ramp>
  </service2>
  <!-- Posted and due at 18:09 UTC, until the run ends. -->
  <service3>
    <group_id>2</group_id>
    <service_name>emergency3</service_name>
    <service_type>Energy Schedule</service_type>
    <start_time>1570039740</start_time>
    <interval_start>0</interval_start>
    <interval_duration>0</interval_duration>
    <power>30000</power>
    <ramp>0</ramp>
  </service3>
</services>
