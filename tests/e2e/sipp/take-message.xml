<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.282 9.2.2.2.2 and 12.2.1.2: accepts a message or a report. -->
<scenario name="take-message">
  <recv request="MESSAGE">
    <action>
      <ereg regexp="icsi.mcdata.sds" search_in="hdr" header="P-Asserted-Service:" check_it="true" assign_to="checked"/>
      <ereg regexp="mcdata.sds;require;explicit" search_in="hdr" header="Accept-Contact:" check_it="true" assign_to="checked"/>
      <ereg regexp="mcdata-calling-user-id[^/]*>sip:" search_in="body" check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
</scenario>
